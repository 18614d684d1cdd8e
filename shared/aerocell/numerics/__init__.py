"""Arrays, compilation, SIMD, small linear algebra and threads. Nothing here knows of radio."""
