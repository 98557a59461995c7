"""Pure transforms from one path's probes to trains, dispersions, trends and curves."""
