"""The virtual machine: formulas are traced into a program, which one compiled kernel runs on chunks of paths."""
