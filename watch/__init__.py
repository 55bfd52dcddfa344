"""The live page: a web server that follows a running network through its handle.

`monitor.py` asks the network, `scene.py` turns the answers into something that the report's
drawing can show, `page/` renders that, and `server.py` hands it to browsers and to Prometheus.
"""
