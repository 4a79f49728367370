"""The rewritings between the user's problem and a method. `chain` has their interface."""
