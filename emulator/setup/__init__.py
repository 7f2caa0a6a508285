"""A scenario, checked and laid out port by port. Nothing here changes once a run has begun."""
