// Every kind of step that the format circuit-2 holds.
OPENQASM 2.0;
include "hqslib1.inc";
qreg q[4];
creg c[2];
creg parity[1];
t_pauli +XZIY;
s_pauli -IXXI;
c3x q[0],q[1],q[2],q[3];
measure q[0] -> c[0];
measure q[1] -> c[1];
parity[0] = c[0] ^ c[1];
if(parity[0]==1) x q[2];
if(c[1]==1) s q[3];
t q[2];
m_pauli +IIZZ;
