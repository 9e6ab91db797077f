(* The PLC's side of mbrctl: a heartbeat watchdog, a cycle timer to fall back on, and interlocks.
   This file holds the function MbrctlMs and the block MbrctlLink, which needs it.
   Call the block once in every scan of a cyclic task. Its manual is docs/plc-block.md.
   Phase codes: 0 stop, 1 filter, 2 backwash, 3 relax.
   It has been run in a test interpreter, but not on a PLC. Prove it with the pump isolated. *)

(* A time in whole milliseconds, up to seven days. It is counted out, because the built-in
   conversions give seconds on some PLCs and milliseconds on others. *)
FUNCTION MbrctlMs : DINT
VAR_INPUT
    Span : TIME;
END_VAR
VAR
    Remains : TIME;
    Total : DINT;
END_VAR
Remains := MIN(Span, T#7D);
Total := 0;
WHILE Remains >= T#1H DO
    Remains := Remains - T#1H;
    Total := Total + 3600000;
END_WHILE;
WHILE Remains >= T#1M DO
    Remains := Remains - T#1M;
    Total := Total + 60000;
END_WHILE;
WHILE Remains >= T#1S DO
    Remains := Remains - T#1S;
    Total := Total + 1000;
END_WHILE;
WHILE Remains >= T#25MS DO
    Remains := Remains - T#25MS;
    Total := Total + 25;
END_WHILE;
WHILE Remains >= T#1MS DO
    Remains := Remains - T#1MS;
    Total := Total + 1;
END_WHILE;
MbrctlMs := Total;
END_FUNCTION

FUNCTION_BLOCK MbrctlLink
VAR_INPUT
    (* From the plant. *)
    ScanTime : TIME := T#100MS;         (* the interval of the calling task *)
    Remote : BOOL;                      (* the selector; also serve it as the tag remote *)
    Permit : BOOL;                      (* tank level, cleaning, emergency stop; the tag permit *)
    TmpMbar : REAL;                     (* either sign *)
    TmpGood : BOOL;                     (* FALSE on a broken wire or an overflow *)
    ResetTrip : BOOL;                   (* a push button *)

    (* Written by mbrctl. Do not make these retentive. *)
    Heartbeat : UINT;
    Command : UINT;                     (* a phase code; above 3 means none *)
    FluxSetpoint : REAL;                (* LMH; 0 means none *)
    GasSetpoint : REAL := -1.0;         (* m/h; negative means none *)
    FilterTimeSetpoint : REAL;          (* s; 0 means none *)
    CleanTimeSetpoint : REAL;           (* s; 0 means none *)

    (* Set by the site. *)
    AllowCommand : BOOL := FALSE;       (* TRUE for command authority, FALSE for setpoints *)
    CanBackwash : BOOL := FALSE;        (* FALSE on a rig that only relaxes *)
    WatchdogTime : TIME := T#10S;       (* at least three of mbrctl's periods *)
    ReversalPause : TIME := T#2S;
    OwnFilterTime : TIME := T#10M;
    OwnCleanTime : TIME := T#45S;
    LongestFilterTime : TIME := T#4H;
    LongestBackwash : TIME := T#5M;
    OwnFlux : REAL := 10.0;
    HighestFlux : REAL := 30.0;
    OwnGas : REAL := 0.5;
    HighestGas : REAL := 1.0;
    TmpTripMbar : REAL := 700.0;        (* above limits.tmp_max, below the membrane's rating *)
    LowestFlux : REAL := 1.0;
    LowestGas : REAL := 0.1;
    ShortestFilterTime : TIME := T#10S;
    ShortestCleanTime : TIME := T#1S;
    LongestRelax : TIME := T#1H;
    TmpStartTime : TIME := T#30S;       (* how long the TMP signal may take to come up *)
END_VAR
VAR_OUTPUT
    Phase : UINT;                       (* drives the pump and its valves *)
    Flux : REAL;                        (* for the pump's flow loop in filtration *)
    Gas : REAL;                         (* for the blower's flow loop *)
    Obeying : BOOL;                     (* on remote, and the heartbeat is alive *)
END_VAR
VAR_OUTPUT RETAIN
    Tripped : BOOL;
END_VAR
VAR_OUTPUT
    ScanCount : UINT;                   (* the tag counter, by which mbrctl sees a CPU in STOP *)
    Commanded : BOOL;                   (* Command sets the phase, and not the timer *)
    SetpointRejected : BOOL;
    Rejected : UINT;                    (* 1 flux + 2 gas + 4 filter time + 8 clean time + 16 command *)
END_VAR
VAR
    Started : BOOL;
    Spare : TIME;                       (* the part of a millisecond that is not yet counted *)
    ScanMs : DINT;
    FullMs : DINT := 604800000;         (* seven days, where every count stops *)

    LastHeartbeat : UINT;
    Beat : BOOL;
    Alive : BOOL;
    Silence : TON;

    AskedFilterMs : DINT;               (* 0 for none, and -1 for a number that is no time *)
    AskedCleanMs : DINT;
    WholeS : DINT;
    FilterMs : DINT;                    (* the times in force *)
    CleanMs : DINT;
    LongestFilterMs : DINT;
    LongestBackwashMs : DINT;
    ShortestCleanMs : DINT;
    LongestCleanMs : DINT;
    CleanStage : UINT;

    LastCommand : UINT;
    LastFilterMs : DINT;
    LastCleanMs : DINT;
    NewCommand : BOOL;
    SameCommand : TON;
    Fresh : BOOL;                       (* Command is known to come from the present controller *)
    Offered : BOOL;
    Overruled : BOOL;

    Stage : UINT := 1;                  (* where the cycle stands; never stop *)
    NextStage : UINT;
    FilteredMs : DINT;                  (* since the last cleaning *)
    CleanedMs : DINT;                   (* in this cleaning *)
    BackwashedMs : DINT;                (* since the last filtration *)
    RestedMs : DINT;
    OwedMs : DINT;                      (* the part of a commanded backwash that the pause took *)
    LastDirection : UINT := 1;

    LastReset : BOOL;
    TmpUsable : BOOL;
    TmpSteady : TON;
    TmpOverdue : TON;
    Armed : BOOL;
    Halt : BOOL;
END_VAR

ScanCount := (ScanCount + 1) MOD 32768;

(* The cycle is timed in whole milliseconds. What is left of one is carried to the next scan. *)
ScanMs := 0;
IF ScanTime > T#0S THEN
    Spare := Spare + MIN(ScanTime, T#1M);
END_IF;
WHILE Spare >= T#1S DO
    Spare := Spare - T#1S;
    ScanMs := ScanMs + 1000;
END_WHILE;
WHILE Spare >= T#25MS DO
    Spare := Spare - T#25MS;
    ScanMs := ScanMs + 25;
END_WHILE;
WHILE Spare >= T#1MS DO
    Spare := Spare - T#1MS;
    ScanMs := ScanMs + 1;
END_WHILE;

(* The watchdog. It starts dead, so a heartbeat left in a register counts for nothing. *)
Beat := Started AND Heartbeat <> LastHeartbeat;
LastHeartbeat := Heartbeat;
Silence(IN := NOT Beat, PT := WatchdogTime);
Alive := Beat OR (Alive AND NOT Silence.Q);
Obeying := Remote AND Alive;

(* The time setpoints in milliseconds. A REAL has too few digits to hold hours of those, so the
   whole seconds are taken out first. *)
IF FilterTimeSetpoint >= 0.001 AND FilterTimeSetpoint <= 604800.0 THEN
    WholeS := REAL_TO_DINT(FilterTimeSetpoint);
    AskedFilterMs := WholeS * 1000 + REAL_TO_DINT((FilterTimeSetpoint - DINT_TO_REAL(WholeS)) * 1000.0);
ELSIF FilterTimeSetpoint = 0.0 THEN
    AskedFilterMs := 0;
ELSE
    AskedFilterMs := -1;
END_IF;
IF CleanTimeSetpoint >= 0.001 AND CleanTimeSetpoint <= 604800.0 THEN
    WholeS := REAL_TO_DINT(CleanTimeSetpoint);
    AskedCleanMs := WholeS * 1000 + REAL_TO_DINT((CleanTimeSetpoint - DINT_TO_REAL(WholeS)) * 1000.0);
ELSIF CleanTimeSetpoint = 0.0 THEN
    AskedCleanMs := 0;
ELSE
    AskedCleanMs := -1;
END_IF;

LongestFilterMs := MbrctlMs(LongestFilterTime);
LongestBackwashMs := MbrctlMs(LongestBackwash);
ShortestCleanMs := MbrctlMs(ShortestCleanTime);
IF CanBackwash THEN
    CleanStage := 2;
    LongestCleanMs := LongestBackwashMs;
ELSE
    CleanStage := 3;
    LongestCleanMs := MbrctlMs(LongestRelax);
END_IF;

(* A setpoint counts only inside its range, and never at 0. NaN is inside no range. *)
Flux := OwnFlux;
Gas := OwnGas;
FilterMs := MbrctlMs(MIN(OwnFilterTime, LongestFilterTime));
CleanMs := MbrctlMs(OwnCleanTime);
Rejected := 0;
IF Obeying THEN
    IF FluxSetpoint > 0.0 AND FluxSetpoint >= LowestFlux AND FluxSetpoint <= HighestFlux THEN
        Flux := FluxSetpoint;
    ELSIF NOT (FluxSetpoint = 0.0) THEN
        Rejected := Rejected + 1;
    END_IF;
    IF GasSetpoint > 0.0 AND GasSetpoint >= LowestGas AND GasSetpoint <= HighestGas THEN
        Gas := GasSetpoint;
    ELSIF NOT (GasSetpoint < 0.0) THEN
        Rejected := Rejected + 2;
    END_IF;
    IF AskedFilterMs > 0 AND AskedFilterMs >= MbrctlMs(ShortestFilterTime)
        AND AskedFilterMs <= LongestFilterMs THEN
        FilterMs := AskedFilterMs;
    ELSIF AskedFilterMs <> 0 THEN
        Rejected := Rejected + 4;
    END_IF;
    IF AskedCleanMs > 0 AND AskedCleanMs >= ShortestCleanMs AND AskedCleanMs <= LongestCleanMs THEN
        CleanMs := AskedCleanMs;
    ELSIF AskedCleanMs <> 0 THEN
        Rejected := Rejected + 8;
    END_IF;
END_IF;

(* mbrctl writes either the times or Command, never both. So while there is a time setpoint, Command
   is a leftover unless it has changed since the times did, and under the present heartbeat.
   A command arrives just ahead of its heartbeat, and is given WatchdogTime for that to follow. *)
NewCommand := Started AND Command <> LastCommand;
SameCommand(IN := NOT NewCommand, PT := WatchdogTime);
IF NewCommand THEN
    Fresh := TRUE;
    Overruled := FALSE;
END_IF;
IF AskedFilterMs <> LastFilterMs OR AskedCleanMs <> LastCleanMs OR (SameCommand.Q AND NOT Alive) THEN
    Fresh := FALSE;
END_IF;
LastCommand := Command;
LastFilterMs := AskedFilterMs;
LastCleanMs := AskedCleanMs;
Offered := Obeying AND Command <= 3 AND (Fresh OR (AskedFilterMs = 0 AND AskedCleanMs = 0));

(* Only a cleaning that has run at the pump starts the filtration time afresh. A command to filter
   for longer than the limit gives way to the timer, until Command next changes. *)
IF Stage <> 1 AND CleanedMs >= MIN(ShortestCleanMs, CleanMs) THEN
    FilteredMs := 0;
END_IF;
IF Offered AND AllowCommand AND Command = 1 AND FilteredMs >= LongestFilterMs THEN
    Overruled := TRUE;
END_IF;
Commanded := Offered AND AllowCommand AND NOT Overruled;

IF Offered AND AllowCommand THEN
    IF Overruled OR (Command = 2 AND (NOT CanBackwash OR BackwashedMs >= LongestBackwashMs)) THEN
        Rejected := Rejected + 16;
    END_IF;
ELSIF Offered AND Fresh THEN
    Rejected := Rejected + 16;
END_IF;
SetpointRejected := Rejected <> 0;

(* The timer follows each commanded phase, so it takes over in mid-cycle without a bump. *)
NextStage := Stage;
IF Commanded THEN
    IF Command = 0 THEN
        NextStage := 1;
    ELSIF Command = 2 THEN
        NextStage := CleanStage;
    ELSIF OwedMs = 0 THEN
        NextStage := Command;
    END_IF;
ELSIF Stage = 1 AND FilteredMs >= FilterMs THEN
    NextStage := CleanStage;
ELSIF Stage <> 1 AND CleanedMs >= CleanMs THEN
    NextStage := 1;
END_IF;
IF NextStage <> Stage THEN
    Stage := NextStage;
    CleanedMs := 0;
END_IF;

(* The interlocks hold whoever is in control. The pump never runs without a TMP, but a bad signal
   is a trip only once the signal has come up, or should have. *)
TmpUsable := TmpGood AND ABS(TmpMbar) >= 0.0;   (* FALSE for NaN *)
TmpSteady(IN := TmpUsable, PT := T#1S);
TmpOverdue(IN := TRUE, PT := TmpStartTime);
Armed := Armed OR TmpSteady.Q OR TmpOverdue.Q;
IF Started AND ResetTrip AND NOT LastReset THEN
    Tripped := FALSE;
END_IF;
LastReset := ResetTrip;
IF (TmpUsable AND NOT (ABS(TmpMbar) <= TmpTripMbar)) OR (Armed AND NOT TmpUsable) THEN
    Tripped := TRUE;
END_IF;
Halt := Tripped OR NOT TmpUsable OR NOT Permit OR ScanTime <= T#0S OR (Commanded AND Command = 0);

(* mbrctl times a backwash from its command. So one that the pause makes start late ends as late,
   unless it is stopped. *)
IF Halt OR Stage <> 2 OR NOT Commanded THEN
    OwedMs := 0;
END_IF;
IF Halt THEN
    Phase := 0;
ELSIF Stage <> 3 AND Stage <> LastDirection AND RestedMs < MbrctlMs(ReversalPause) THEN
    Phase := 0;                         (* the pump comes to rest before it reverses *)
    IF Commanded AND Command = 2 AND Stage = 2 THEN
        OwedMs := OwedMs + ScanMs;
    END_IF;
ELSE
    IF Stage = 2 AND BackwashedMs >= LongestBackwashMs THEN
        Phase := 3;
    ELSE
        Phase := Stage;
    END_IF;
    IF Stage <> 1 THEN
        CleanedMs := MIN(CleanedMs + ScanMs, FullMs);
    END_IF;
    IF Command <> 2 THEN
        OwedMs := OwedMs - MIN(OwedMs, ScanMs);
    END_IF;
END_IF;

IF Phase = 1 THEN
    FilteredMs := MIN(FilteredMs + ScanMs, FullMs);
    BackwashedMs := 0;
ELSIF Phase = 2 THEN
    BackwashedMs := MIN(BackwashedMs + ScanMs, FullMs);
END_IF;
IF Phase = 1 OR Phase = 2 THEN
    LastDirection := Phase;
    RestedMs := 0;
ELSE
    RestedMs := MIN(RestedMs + ScanMs, FullMs);
END_IF;
Started := TRUE;
END_FUNCTION_BLOCK
