"""Where output goes: the live installation, a sandbox, a checkout or a stage."""
