"""What each rule and each number of `minimize` is worth."""
