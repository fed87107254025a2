"""The dual upper bound on a contract with rights to stop."""
