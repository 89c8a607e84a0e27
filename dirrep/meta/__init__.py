"""One effect across studies: ``dirrep analyze`` and the calculator."""
