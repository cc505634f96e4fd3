"""What each cell should read, given the sound cells of its row."""
