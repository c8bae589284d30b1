"""`optimal`: boundaries for rejecting and for giving up, searched to save rig time.

The search only proposes. A rule's size is then counted exactly, and holds for any lives.
"""
