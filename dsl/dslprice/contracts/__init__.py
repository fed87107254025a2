"""What is priced: expressions, clauses and contracts, all frozen values.

Importing this layer loads neither numpy nor scipy, so that a formula answers at once.
"""
