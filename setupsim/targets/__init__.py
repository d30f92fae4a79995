"""Where output goes: the live installation, a sandbox, a checkout or a stage.

`target.py` has the interface. `sandbox/` and `checkout/` work out what those two targets contain.
"""
