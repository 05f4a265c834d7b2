"""Running a suite of tests on several forecasts, and putting the outcome in words, tables and figures."""
