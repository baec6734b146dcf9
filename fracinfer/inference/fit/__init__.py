"""From a statistical model to checked draws. `sampling.rounds.run` is the way in."""
