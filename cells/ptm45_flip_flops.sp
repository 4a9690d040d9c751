* Rising-edge flip-flops for the PTM 45 nm HP card, with the transistors and junctions of ptm45.sp.
* Each latch is two inverters in a loop, with one transmission gate to write it and one to close it.

.subckt DFF_X1 d ck q vdd vss
* Clock
mpc1 ckn ck vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mnc1 ckn ck vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
mpc2 ckp ckn vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mnc2 ckp ckn vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
* Master
mpd dn d vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mnd dn d vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
mpmw m1 ckp dn vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mnmw m1 ckn dn vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
mpm1 m2 m1 vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mnm1 m2 m1 vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
mpm2 m3 m2 vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mnm2 m3 m2 vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
mpmk m1 ckn m3 vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mnmk m1 ckp m3 vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
* Slave
mpsw s1 ckn m2 vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mnsw s1 ckp m2 vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
mps1 s2 s1 vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mns1 s2 s1 vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
mps2 s3 s2 vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mns2 s3 s2 vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
mpsk s1 ckp s3 vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mnsk s1 ckn s3 vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
* Output
mpq q s2 vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mnq q s2 vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
.ends

* Hardened by drive: both loops and the clock inverters have four fingers, so a strike must carry several
* times the charge. It has no redundant nodes, whose worth would depend on their spacing in the layout.

.subckt DFFH_X1 d ck q vdd vss
* Clock
mpc1 ckn ck vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n m=4
mnc1 ckn ck vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n m=4
mpc2 ckp ckn vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n m=4
mnc2 ckp ckn vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n m=4
* Master
mpd dn d vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mnd dn d vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
mpmw m1 ckp dn vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mnmw m1 ckn dn vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
mpm1 m2 m1 vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n m=4
mnm1 m2 m1 vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n m=4
mpm2 m3 m2 vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n m=4
mnm2 m3 m2 vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n m=4
mpmk m1 ckn m3 vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n m=4
mnmk m1 ckp m3 vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n m=4
* Slave
mpsw s1 ckn m2 vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mnsw s1 ckp m2 vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
mps1 s2 s1 vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n m=4
mns1 s2 s1 vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n m=4
mps2 s3 s2 vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n m=4
mns2 s3 s2 vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n m=4
mpsk s1 ckp s3 vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n m=4
mnsk s1 ckn s3 vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n m=4
* Output
mpq q s2 vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mnq q s2 vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
.ends
