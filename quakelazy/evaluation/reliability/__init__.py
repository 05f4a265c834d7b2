"""Do earthquakes happen as often as a forecast says, and when it says?"""
