"""Backward induction on fitted values: the dual martingale, and the policy where rights meet state or each other."""
