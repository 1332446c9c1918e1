"""Measurements on real data, read from the folder that HYBRIDCAST_DATA names."""
