graph [
  node [
    id 0
    label "1"
    longitude 5.3
    latitude 60.4
  ]
  node [
    id 1
    label "2"
    longitude 10.7
    latitude 59.9
  ]
  node [
    id 2
    label "3"
    longitude 10.4
    latitude 63.4
  ]
  edge [
    source 0
    target 1
    capacity 5
  ]
  edge [
    source 0
    target 2
    capacity 6
  ]
  edge [
    source 1
    target 2
    capacity 4
  ]
]
