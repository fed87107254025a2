"""Early exercise: the policy, its regression basis, and the fit of Longstaff and Schwartz."""
