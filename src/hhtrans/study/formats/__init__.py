"""From a file or a frame to a `Table` of raw cells. Nothing here knows what a column means."""
