"""Points, their neighbours, polygons and maps. Nothing here knows of graphs."""
