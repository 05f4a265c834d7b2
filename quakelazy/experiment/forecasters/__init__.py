"""The kinds of model that an experiment takes."""
