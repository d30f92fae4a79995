"""What all steps share: their input (`Setup`), their results, the `step` decorator, selection and confinement."""
