"""row -> clock -> sensor checks -> features -> score -> alarm -> event"""
