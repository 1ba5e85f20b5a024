"""Measurements of psc_fast against its peers; docs/benchmarks.md gives the method."""
