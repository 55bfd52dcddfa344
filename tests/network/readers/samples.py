"""A small file in each format that the project parses."""

import io
import json
from pathlib import Path

import networkx as nx
import openpyxl

from tests.helpers import CAMPUS, ROOT

INPUTS = Path(__file__).parent / "inputs"

SNDLIB = """?SNDlib native format; type: network; version: 1.0
META (
  unit = MBITPERSEC
)
NODES (
  a ( 10.7 59.9 )
  b ( 7.4 46.9 )  # inland
  c
)
LINKS (
  L1 ( a b ) 155.00 0.00 1.00 9.00 ( 622.00 4.00 2488.00 9.00 )
  L2 ( b c ) 0.00 0.00 1.00 9.00 ( 40.00 4.00 )
)
DEMANDS (
  D1 ( a c ) 1 50.00 UNLIMITED
)
ADMISSIBLE_PATHS (
  D1 (
    P1 ( L1 L2 )
  )
)
"""
SNDLIB_XML = """<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
<meta><unit>MBITPERSEC</unit></meta>
<networkStructure><nodes coordinatesType="geographical">
<node id="a"><coordinates><x>10.7</x><y>59.9</y></coordinates></node>
<node id="b"><coordinates><x>7.4</x><y>46.9</y></coordinates></node><node id="c"/></nodes>
<links><link id="L1"><source>a</source><target>b</target>
<preInstalledModule><capacity>155.00</capacity><cost>0</cost></preInstalledModule>
<additionalModules><addModule><capacity>622</capacity></addModule></additionalModules></link>
<link id="L2"><source>b</source><target>c</target>
<additionalModules><addModule><capacity>40</capacity></addModule></additionalModules></link>
</links></networkStructure>
<demands><demand id="D1"><source>a</source><target>c</target></demand></demands></network>
"""
REPETITA = """NODES 3
label x y
0_Oslo 10.7 59.9
1_Bern 7.4 46.9
2_Rome 12.5 41.9

EDGES 3
label src dest weight bw delay
edge_0 0 1 10 5000 71
edge_1 1 0 10 4000 71
edge_2 1 2 10 3000 35
"""
NS3 = "3 1 2\n2\n0 2 100Gbps 0.001ms 0\n1 2 25Gbps 1000ns 0\n"
DOT = """/* sites */ strict digraph "two " + "sites" {
  edge [capacity="1 Gbit/s"]; node [shape=box, label=<<b>x</b>>]
  a:eth0:n -> {b "c d"} [dir=both]  // fibre
  subgraph inner { edge [capacity=10M]; b -> e }
}
"""
GPUS = """Device: 0, Some GPU, pciBusID: 1
P2P Connectivity Matrix
   D\\D  0  1
     0  1  1
     1  1  1
Unidirectional P2P=Enabled Bandwidth Matrix (GB/s)
   D\\D      0      1
     0 900.00  20.00
     1  25.00 900.00
Bidirectional P2P=Enabled Bandwidth Matrix (GB/s)
   D\\D      0      1
     0 900.00  31.00
     1  29.00 900.00
P2P=Enabled Latency Matrix (us)
   GPU     0     1
     0  1.30 12.80
     1 11.40  1.30
"""

_GRAPH = nx.Graph([("a", "b", {"capacity": 1}), ("b", "c", {"capacity": 2.5, "kind": "duplex"})])
_GRAPH.add_node("a", x=1.0, y=2.0, name="Alpha")

SAMPLES = {
    "toml": CAMPUS.read_text(),
    "csv": (ROOT / "examples" / "islands.csv").read_text(),
    "hosts": (ROOT / "examples" / "hosts.csv").read_text(),
    "graphml": "\n".join(nx.generate_graphml(_GRAPH)),
    "gml": "\n".join(nx.generate_gml(_GRAPH)).replace("x 1.0", "graphics [ x 1 a [ b 2 ] ]"),
    "gexf": (INPUTS / "backbone.gexf").read_text(),
    "json": json.dumps(
        {
            "directed": False,
            "nodes": [{"id": node, **data} for node, data in _GRAPH.nodes(data=True)],
            "links": [{"source": u, "target": v, **data} for u, v, data in _GRAPH.edges(data=True)],
        }
    ),
    "dot": DOT,
    "dicts": "\n".join(nx.generate_edgelist(_GRAPH)),
    "edges": '# u v capacity\na b 1 Mbit/s\n"b b" c 2G # old\nc a 3M\n',
    "sections": "3 2\n# nodes\na 1 2\nb 3 4\nc 5 6\n# links\na b 1\nb c 2\n# demands\na c 1\n",
    "runs": "day,u,v,bw,port,peer port,status\n1,a,b,5,1,2,up\n2,b,c,6,3,4,down\n",
    "matrix": (INPUTS / "matrix-named.csv").read_text(),
    "bare": "0 1 2 3\n1 0 4 5\n2 4 0 6\n3 5 6 0\n",
    "gpus": GPUS.replace("Bidirectional P2P=Enabled Bandwidth Matrix (GB/s)", "Hops"),
    "dimacs": "c tiny\np max 4 3\nn 1 s\nn 3 t\na 1 2 5\na 2 1 4\na 2 3 7\n",
    "brite": "Topology: ( 2 )\nNodes: ( 2 )\n0 1 2\n1 3 4\nEdges: ( 1 )\n0 0 1 2 3 4 0 0 E_RT U\n",
    "sndlib": SNDLIB,
    "xml": SNDLIB_XML,
    "repetita": REPETITA,
    "ns3": NS3,
}


def workbook(number_format=None, **sheets):
    """The bytes of a workbook with these sheets, each a list of rows."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in sheet["C"] if number_format else ():
            cell.number_format = number_format
    book.save(saved := io.BytesIO())
    return saved.getvalue()
