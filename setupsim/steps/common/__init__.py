"""What every step is made with: what it is given, what it hands on, selection and confinement."""
