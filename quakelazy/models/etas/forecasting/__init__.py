"""From a model to maps, simulated catalogs and chances."""
