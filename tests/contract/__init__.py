"""What programs rely on, pinned as each release has it. Never edit `released/` by hand."""
