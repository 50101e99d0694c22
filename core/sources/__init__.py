"""Who is there: bin weights, beams, ownership, precedence, motion and each track's life."""
