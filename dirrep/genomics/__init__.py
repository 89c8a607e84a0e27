"""Many features across studies: ``dirrep screen``."""
