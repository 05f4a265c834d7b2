"""Rendering, as the `info` command imports it."""

from quakelazy.plot.render import render as render
