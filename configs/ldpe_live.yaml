# NMPC takes the LDPE autoclave through a grade change in real time, over OPC UA, on a simulated plant.
# In one terminal: polympc serve ldpe_live. In another: polympc live ldpe_live --mode active. The scenario is assumed.
reactor: ldpe
duration: 60 s
sample_time: 0.5 s
setpoint:
  T: [[10 s, 226 degC], [10 s, 232 degC], [45 s, 232 degC], [45 s, 228 degC]]
limits:
  I0: {min: 0.1, max: 2, rate: 0.04}   # per second
  T: {max: 245 degC}
controllers:
  nmpc: {}

plant:                        # for `polympc run` and `polympc serve`; a real plant has its own
  noise: {T: 0.02 K}
  disturbances: [{at: 25 s, set: {strength: 0.9}}]   # weaker initiator

live:
  opcua: opc.tcp://127.0.0.1:4840
  read:
    T: {tag: "ns=2;s=TI101", unit: degC}
  write:
    I0: {tag: "ns=2;s=FC102.RSP", readback: "ns=2;s=FC102.SP", remote: "ns=2;s=FC102.Remote"}
  heartbeat: "ns=2;s=APC.Beat"   # for the plant's watchdog
  request: "ns=2;s=APC.On"    # the operator's switch
  status: "ns=2;s=APC.Active"
  publish:                    # soft sensors
    conversion: {tag: "ns=2;s=APC.Conversion", unit: "%"}
  on_failure: {I0: 0.1}       # the least initiator, which lets the reaction die down
