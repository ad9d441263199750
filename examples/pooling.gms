* A pooling problem after Haverly (1978). Two crudes meet in a pool whose sulphur content is q.
* The pool and a third crude are blended into two products. The best profit is 400.

Positive Variables a, b, pool1, pool2, c1, c2, q;
Variables profit;

Equations gain, flow, sulphur, spec1, spec2, demand1, demand2;

gain..    profit =E= 9*(pool1 + c1) + 15*(pool2 + c2)
                     - 6*a - 16*b - 10*(c1 + c2);
flow..    a + b =E= pool1 + pool2;
sulphur.. 3*a + b =E= q*(pool1 + pool2);
spec1..   q*pool1 + 2*c1 =L= 2.5*(pool1 + c1);
spec2..   q*pool2 + 2*c2 =L= 1.5*(pool2 + c2);
demand1.. pool1 + c1 =L= 100;
demand2.. pool2 + c2 =L= 200;

q.lo = 1; q.up = 3;

Model m / all /;
Solve m using NLP maximizing profit;
