"""The pictures. Nothing imports this package until a picture is asked for."""
