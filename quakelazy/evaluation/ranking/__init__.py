"""Alarm-based scores: how well does a map rank the cells?"""
