"""From posts to counts: `topics` finds what a post is about, and `counting` has the rules by which posts count."""
