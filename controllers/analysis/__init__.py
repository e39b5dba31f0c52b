"""What a loop will do, in numbers: where it rests, its poles, and how an upset grows."""
