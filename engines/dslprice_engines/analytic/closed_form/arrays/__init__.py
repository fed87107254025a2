"""The formulas for whole arrays: Europeans and their implied volatilities, digitals and single barriers."""
