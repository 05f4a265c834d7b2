"""Which of two forecasts is the better?"""
