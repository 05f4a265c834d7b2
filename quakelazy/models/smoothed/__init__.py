"""Long-term models, which smooth past seismicity."""
