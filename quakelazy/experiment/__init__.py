"""From a TOML description to forecasts, results and a report."""
