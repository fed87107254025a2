"""Results for programs and for people: JSON, flat records, CSV and tables.

Each format is a function of valuations. `Report` stands above them all, and its methods only choose one.
"""
