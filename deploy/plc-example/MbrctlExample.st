(* A whole PLC program around MbrctlLink, for a rig with a reversible pump and a blower.
   It needs MbrctlLink.st before it. The rig file beside it matches its registers, and
   docs/plc-block.md has the register map. Every range and limit here is a placeholder. *)
PROGRAM MbrctlExample
VAR
    (* The plant. Analog signals run from 0 to 27648. *)
    RemoteSwitch AT %IX0.0 : BOOL;
    CommandKey AT %IX0.1 : BOOL;        (* on for command authority *)
    LevelOk AT %IX0.2 : BOOL;
    ResetButton AT %IX0.3 : BOOL;
    PumpRunning AT %IX0.4 : BOOL;       (* the drive's feedback *)
    PumpReversed AT %IX0.5 : BOOL;
    TmpRaw AT %IW2 : INT;               (* -1000 to 1000 mbar, positive in filtration *)
    FluxRaw AT %IW4 : INT;              (* -50 to 50 LMH *)
    RunForward AT %QX0.0 : BOOL;
    RunReverse AT %QX0.1 : BOOL;
    TripLamp AT %QX0.2 : BOOL;
    RejectedLamp AT %QX0.3 : BOOL;
    PumpRaw AT %QW2 : INT;              (* to the pump's flow loop, 0 to 50 LMH *)
    BlowerRaw AT %QW4 : INT;            (* to the blower's flow loop, 0 to 2 m/h *)

    (* Holding registers that mbrctl reads. *)
    RegTmp AT %MW0 : INT;               (* 0.1 mbar; 32767 when the signal is bad *)
    RegFlux AT %MW1 : INT;              (* 0.01 LMH; likewise *)
    RegPhase AT %MW2 : UINT;
    RegRemote AT %MW3 : UINT;
    RegPermit AT %MW4 : UINT;
    RegCounter AT %MW5 : UINT;
    RegRejected AT %MW6 : UINT;         (* for the operator's panel *)

    (* Holding registers that mbrctl writes. *)
    RegCommand AT %MW10 : UINT;
    RegFluxSetpoint AT %MW11 : INT;     (* 0.01 LMH *)
    RegGasSetpoint AT %MW12 : INT;      (* 0.001 m/h *)
    RegFilterTime AT %MW13 : UINT;      (* s *)
    RegCleanTime AT %MW14 : UINT;       (* s *)
    RegHeartbeat AT %MW15 : UINT;
END_VAR
VAR
    Mbr : MbrctlLink;
    BackwashFlux : REAL := 34.0;        (* LMH *)
    TmpNow : REAL;
    TmpOk : BOOL;
    Forget : BOOL := TRUE;
    WasObeying : BOOL;
END_VAR

IF Forget THEN
    (* At the start, and when mbrctl loses the pump, nothing is left for the next controller. *)
    RegCommand := 255;
    RegFluxSetpoint := 0;
    RegGasSetpoint := -1;
    RegFilterTime := 0;
    RegCleanTime := 0;
END_IF;

TmpOk := TmpRaw >= -500 AND TmpRaw <= 28148;
TmpNow := INT_TO_REAL(TmpRaw) * 2000.0 / 27648.0 - 1000.0;

Mbr(
    ScanTime := T#100MS,
    Remote := RemoteSwitch,
    Permit := LevelOk,
    TmpMbar := TmpNow,
    TmpGood := TmpOk,
    ResetTrip := ResetButton,
    Heartbeat := RegHeartbeat,
    Command := RegCommand,
    FluxSetpoint := INT_TO_REAL(RegFluxSetpoint) / 100.0,
    GasSetpoint := INT_TO_REAL(RegGasSetpoint) / 1000.0,
    FilterTimeSetpoint := UINT_TO_REAL(RegFilterTime),
    CleanTimeSetpoint := UINT_TO_REAL(RegCleanTime),
    AllowCommand := CommandKey,
    CanBackwash := TRUE,
    WatchdogTime := T#10S,
    ReversalPause := T#2S,
    OwnFilterTime := T#10M,
    OwnCleanTime := T#45S,
    ShortestFilterTime := T#1M,
    LongestFilterTime := T#30M,
    ShortestCleanTime := T#5S,
    LongestBackwash := T#2M,
    OwnFlux := 20.0,
    LowestFlux := 10.0,
    HighestFlux := 30.0,
    OwnGas := 0.7,
    LowestGas := 0.1,
    HighestGas := 1.0,
    TmpTripMbar := 500.0
);

Forget := WasObeying AND NOT Mbr.Obeying;
WasObeying := Mbr.Obeying;
IF Mbr.Commanded THEN
    (* So that new times are noticed, however quickly mbrctl returns under setpoints authority. *)
    RegFilterTime := 0;
    RegCleanTime := 0;
END_IF;

(* To the plant. *)
RunForward := Mbr.Phase = 1;
RunReverse := Mbr.Phase = 2;
IF RunForward THEN
    PumpRaw := REAL_TO_INT(Mbr.Flux * 27648.0 / 50.0);
ELSIF RunReverse THEN
    PumpRaw := REAL_TO_INT(BackwashFlux * 27648.0 / 50.0);
ELSE
    PumpRaw := 0;
END_IF;
BlowerRaw := REAL_TO_INT(Mbr.Gas * 27648.0 / 2.0);
TripLamp := Mbr.Tripped;
RejectedLamp := Mbr.SetpointRejected;

(* To mbrctl. The phase is what the drive reports, and not what it was told. *)
IF TmpOk THEN
    RegTmp := REAL_TO_INT(TmpNow * 10.0);
ELSE
    RegTmp := 32767;
END_IF;
IF FluxRaw >= -500 AND FluxRaw <= 28148 THEN
    RegFlux := REAL_TO_INT(INT_TO_REAL(FluxRaw) * 10000.0 / 27648.0 - 5000.0);
ELSE
    RegFlux := 32767;
END_IF;
IF PumpRunning AND PumpReversed THEN
    RegPhase := 2;
ELSIF PumpRunning THEN
    RegPhase := 1;
ELSIF Mbr.Phase = 3 THEN
    RegPhase := 3;
ELSE
    RegPhase := 0;
END_IF;
RegRemote := BOOL_TO_UINT(RemoteSwitch);
RegPermit := BOOL_TO_UINT(LevelOk AND NOT Mbr.Tripped);
RegCounter := Mbr.ScanCount;
RegRejected := Mbr.Rejected;
END_PROGRAM

CONFIGURATION Config0
    RESOURCE Res0 ON PLC
        TASK Task0(INTERVAL := T#100MS, PRIORITY := 0);
        PROGRAM Train1 WITH Task0 : MbrctlExample;
    END_RESOURCE
END_CONFIGURATION
