"""What programs rely on, pinned as the release 918c9eb has it. Never edit `released/` by hand."""
