"""The incremental engine: reading files, memoising with recorded inputs, and looking ahead."""
