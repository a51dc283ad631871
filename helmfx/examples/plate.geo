// A plate of 200 mm by 120 mm with a hole, and 16 sensors of 16 mm along its edges.
width = 200;
height = 120;
sensor = 16;
size = 10;

// The outline, counter-clockwise from the lower left corner. Each side has evenly spaced sensors.
corner_x[] = {0, width, width, 0, 0};
corner_y[] = {0, 0, height, height, 0};
sensors[] = {5, 3, 5, 3};
points = 0;
sensor_lines[] = {};
For side In {0:3}
  dx = corner_x[side + 1] - corner_x[side];
  dy = corner_y[side + 1] - corner_y[side];
  points += 1;
  Point(points) = {corner_x[side], corner_y[side], 0, size};
  For i In {1:sensors[side]}
    sensor_lines[] += {points + 1};
    For end In {-1:1:2}
      share = (i - 0.5) / sensors[side] + end * sensor / 2 / Hypot(dx, dy);
      points += 1;
      Point(points) = {corner_x[side] + share * dx, corner_y[side] + share * dy, 0, size};
    EndFor
  EndFor
EndFor
For i In {1:points}
  Line(i) = {i, i % points + 1};
EndFor
Curve Loop(1) = {1:points};

// The hole
hole_x = 60;
hole_y = 60;
radius = 18;
Point(100) = {hole_x, hole_y, 0};
For i In {1:4}
  Point(100 + i) = {hole_x + radius * Cos(i * Pi / 2), hole_y + radius * Sin(i * Pi / 2), 0, size / 2};
EndFor
For i In {1:4}
  Circle(100 + i) = {100 + i, 100, 101 + i % 4};
EndFor
Curve Loop(2) = {101:104};

Plane Surface(1) = {1, 2};
Physical Surface("plate") = {1};
Physical Curve("hole") = {101:104};
For i In {1:#sensor_lines[]}
  Physical Curve(Sprintf("s%g", i)) = {sensor_lines[i - 1]};
EndFor
