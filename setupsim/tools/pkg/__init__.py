"""`setupsim pkg`: raco pkg, and the setup that follows it."""
