function mpc = grid
% A made-up 20 kV feeder of ten buses. It buys at the substation, bus 1. One branch leads to a hill with a cheap solar
% park. The other leads to a town, whose dear engine must run to keep the voltage up.
mpc.version = '2';
mpc.baseMVA = 10;

% bus type   Pd    Qd  Gs   Bs  area  Vm  Va  baseKV  zone  Vmax  Vmin
mpc.bus = [
    1    3  0     0     0  0       1   1   0      20     1  1.02  1.02;
    2    1  0.8   0.3   0  0       1   1   0      20     1  1.05  0.95;
    3    1  0.6   0.2   0  0       1   1   0      20     1  1.05  0.95;
    4    1  1.5   0.6   0  0       2   1   0      20     1  1.05  0.95;
    5    1  1.8   0.7   0  0.5     2   1   0      20     1  1.05  0.95;
    6    2  1.2   0.5   0  0       2   1   0      20     1  1.05  0.95;
    7    1  1.0   0.4   0  0       2   1   0      20     1  1.05  0.95;
    8    1  0.3   0.1   0  0       3   1   0      20     1  1.05  0.95;
    9    1  0.2   0.1   0  0       3   1   0      20     1  1.05  0.95;
   10    2  0.1   0     0  0       3   1   0      20     1  1.05  0.95;
];

% bus  Pg  Qg  Qmax  Qmin    Vg  mBase  status  Pmax  Pmin
mpc.gen = [
    1   0   0    10   -10  1.02     10       1    15     0;
    6   0   0   0.5  -0.5  1        10       1     3     0;
   10   0   0   0.3  -0.3  1        10       1     2     0;
];

% from  to      r      x  b  rateA  rateB  rateC  ratio  angle  status  angmin  angmax
mpc.branch = [
    1    2  0.015  0.030  0     12      0      0      0      0       1    -360     360;
    2    3  0.025  0.030  0     12      0      0      0      0       1    -360     360;
    3    4  0.040  0.040  0      8      0      0      0      0       1    -360     360;
    4    5  0.050  0.040  0      6      0      0      0      0       1    -360     360;
    5    6  0.060  0.040  0      6      0      0      0      0       1    -360     360;
    6    7  0.060  0.040  0      4      0      0      0      0       1    -360     360;
    3    8  0.060  0.040  0      4      0      0      0      0       1    -360     360;
    8    9  0.080  0.050  0      4      0      0      0      0       1    -360     360;
    9   10  0.080  0.050  0      4      0      0      0      0       1    -360     360;
];

% model  startup  shutdown  n  c2   c1  c0
mpc.gencost = [
    2          0         0  3   1   60   0;
    2          0         0  3   5  110   0;
    2          0         0  3   0    5   0;
];
