"""Benchmarks and validation runs. From the repository: python -m benchmarks.NAME"""
