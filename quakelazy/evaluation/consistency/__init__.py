"""Is one forecast consistent with the earthquakes, if each is independent of the others?"""
