import shutil
import sys

import pytest

from bwtrace.batch.emulab.ns import tcl
from bwtrace.batch.emulab.ns.topology import LONGEST_FILE, topology_of
from tests.batch.emulab.delay_node import ns_file

needs_tcl = pytest.mark.skipif(not tcl.interpreter(), reason="needs Tcl")
OPENING = "set ns [new Simulator]\nsource tb_compat.tcl\nset a [$ns node]\nset b [$ns node]\n"
LINK = "set l [$ns duplex-link $a $b $bw 0ms DropTail]"


def topology(text):
    return topology_of.__wrapped__(text.encode() if isinstance(text, str) else text)


def megabits(text):
    found = topology(text)
    assert found.problem is None
    return {"@".join(key): shaping.rate_bps and shaping.rate_bps / 1e6 for key, shaping in found.links.items()}


def changes(more):
    return topology(ns_file(more=more)).links["a", "link0"].changes


@pytest.fixture(params=[pytest.param("tcl", marks=needs_tcl), "plain"])
def _either_way(request, monkeypatch):
    if request.param == "plain":
        monkeypatch.setattr(tcl, "interpreter", lambda: None)


PLAIN = {
    "set l [$ns duplex-link $a $b 1.5Mb 5ms DropTail]": {"a@l": 1.5, "b@l": 1.5},
    "set bw 2MB; set l(0) [$ns duplex-link $a \\\n $b $bw 0ms RED]": {"a@l-0": 16, "b@l-0": 16},
    'set l [$ns make-lan "$a $b" 1Gb 0ms]\ntb-set-node-lan-bandwidth $a $l 64kb': {"a@l": 0.064, "b@l": 1000},
    f"set bw 10Mb\n{LINK}\ntb-set-link-simplex-params $l $b 1ms 2Mbps 0": {"a@l": 10, "b@l": 2},
    f"set opt(n) 3; set bw $opt(n)Mb ;# a remark\n{LINK}\nQueue/RED set gentle_ 1": {"a@l": 3, "b@l": 3},
    f"set bw 1Mb\n{LINK}\n$ns run\ntb-set-link-simplex-params $l $b 1ms 2Mb 0": {"a@l": 1, "b@l": 1},
    f"set bw 1Mb\n{LINK}\ntb-set-noshaping $l 1": {"a@l": None, "b@l": None},
    "$ns duplex-link $a $b 100000 0ms DropTail": {"a@tblink-l3": 0.1, "b@tblink-l3": 0.1},
    f"# {LINK}": {},
}
PROGRAMS = {
    f"set bw 5000000\nset bw [expr $bw*2]\n{LINK}": {"a@l": 10, "b@l": 10},
    f"set bw 5Mb\nif {{0}} {{\n  set bw 100Mb\n}}\n{LINK}": {"a@l": 5, "b@l": 5},
    f"set bw 1Mb\n{LINK}\nforeach r {{2Mb 3Mb}} {{\n tb-set-link-simplex-params $l $a 0ms $r 0\n}}": {
        "a@l": 3,
        "b@l": 1,
    },
    "set l [$ns duplex-link $a $b [expr 2 * 5]Mb 5ms DropTail]": {"a@l": 10, "b@l": 10},
    f"set bw 1\nincr bw\nappend bw Mb\n{LINK}": {"a@l": 2, "b@l": 2},
    f"array set opt {{bw 4Mb}}\nset bw $opt(bw)\n{LINK}": {"a@l": 4, "b@l": 4},
    f"$ns define-template-parameter bw 6Mb\n{LINK}": {"a@l": 6, "b@l": 6},
    f"expr srand(1); set bw [expr {{rand() < 2 ? 7 : 0}}]Mb\n{LINK}": {"a@l": 7, "b@l": 7},
    """proc cable {x y rate} {
         global ns
         set made [$ns duplex-link $x $y ${rate}Mb 1ms DropTail]
         $made trace
         return $made
       }
       set wire [cable $a $b 8]""": {"a@wire": 8, "b@wire": 8},
}


@pytest.mark.parametrize(("text", "rates"), PLAIN.items(), ids=range(len(PLAIN)))
@pytest.mark.usefixtures("_either_way")
def test_plain_files(text, rates):
    assert megabits(OPENING + text) == rates


@needs_tcl
@pytest.mark.parametrize(("text", "rates"), PROGRAMS.items(), ids=range(len(PROGRAMS)))
def test_programs_are_run(text, rates):
    assert megabits(OPENING + text) == rates


@pytest.mark.parametrize("text", PROGRAMS, ids=range(len(PROGRAMS)))
def test_without_tcl_a_program_gives_no_rate(monkeypatch, text):
    monkeypatch.setattr(tcl, "interpreter", lambda: None)
    found = topology(OPENING + text)
    assert found.links == {} and found.problem.startswith("needs Tcl")


@pytest.mark.usefixtures("_either_way")
def test_a_part_of_a_file_is_read_if_it_is_plain():
    assert megabits("set l [$ns duplex-link $x $n(2) 10Mb 0ms DropTail]") == {"x@l": 10, "n-2@l": 10}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "latin-1"])
@pytest.mark.usefixtures("_either_way")
def test_a_file_saved_on_windows(encoding):
    text = f"# café\n{OPENING}set bw \\\n 3Mb\n{LINK}\n".replace("\n", "\r\n")
    assert megabits(text.encode(encoding)) == {"a@l": 3, "b@l": 3}


@pytest.mark.usefixtures("_either_way")
def test_events_reach_a_link_through_groups_and_timelines():
    assert changes('$ns at 1m10s "$link0 bandwidth 5Mb duplex; $link0 plr 0.1"') == ((70, 5e6),)
    assert changes('set g [new EventGroup $ns]\n$g add $link0\n$ns at 9 "$g bandwidth 2Mb duplex"') == ((9, 2e6),)
    assert changes('set g [$ns event-group "$link0"]\n$ns at 9 "$g down"\n$ns at 12 "$g up"') == ((9, 0), (12, 10e6))
    timeline = 'set t [$ns event-timeline]\n$t at 3 "$link0 bandwidth 1Mb duplex"\n'
    assert changes(timeline + '$ns at 20 "$t start"\n$ns at 30 "$link0 reset"') == ((23, 1e6), (30, 10e6))
    assert changes(timeline) == ((None, 1e6),)
    assert changes('set g [new EventGroup $ns]\n$g add $a\n$ns at 9 "$g bandwidth 2Mb duplex"') == ()


@needs_tcl
def test_a_sequence_has_no_times():
    steps = "set s [$ns event-sequence {\n $a reboot\n $link0 bandwidth 1Mb duplex\n}]\n"
    assert changes(steps + '$ns at 0 "$s start"') == ((None, 1e6),)


@pytest.mark.parametrize(
    ("more", "overhead"),
    [
        ("", 14),
        ("tb-set-endnodeshaping $link0 1", 0),
        ("tb-use-endnodeshaping 1", 0),
        ("tb-set-multiplexed $link0 1", 30),
        ("tb-set-hardware $a pcvm", 30),
        ("tb-set-hardware $a pcvm\ntb-set-encapsulate 0", 14),
    ],
)
def test_the_overhead_follows_how_the_link_is_shaped(more, overhead):
    assert topology(ns_file(more=more)).links["a", "link0"].overhead_bytes == overhead


@needs_tcl
class TestAfterEmulabsTutorial:
    """The topologies and features of its examples, under other names and figures."""

    def test_a_link_and_a_lan(self):
        text = f"""{OPENING}set c [$ns node]; set d [$ns node]
            set uplink [$ns duplex-link $b $a 25Mb 40ms DropTail]
            tb-set-link-loss $uplink 0.02
            set office [$ns make-lan "$d $c $b " 100Mb 0ms]
            tb-set-node-os $a FBSD-STD
            $ns rtproto Static
            $ns run"""
        assert megabits(text) == {"a@uplink": 25, "b@uplink": 25, "b@office": 100, "c@office": 100, "d@office": 100}

    def test_a_lan_built_in_a_loop(self):
        text = """set sim [new Simulator]
            set lanstr {}
            for {set k 0} {$k < 4} {incr k} {
                set host($k) [$sim node]
                append lanstr " $host($k)"
                tb-set-node-startcmd $host($k) "/proj/$::GLOBALS::pid/run $k >& /tmp/out"
            }
            set wide-lan [$sim make-lan "$lanstr" 45Mb 2ms]
            ${wide-lan} trace monitor
            $sim run"""
        assert megabits(text) == {f"host-{k}@wide-lan": 45 for k in range(4)}

    def test_a_red_queue_with_traffic_and_events(self):
        more = """set red [[$ns link $a $b] queue]
            $red set thresh_ 9
            set agent [new Agent/UDP]
            $ns attach-agent $a $agent
            set load [new Application/Traffic/CBR]
            $load set interval_ 0.002
            $load attach-agent $agent
            set tool [$b program-agent -command "sleep [$load set interval_]"]
            $ns at 15.0 "$load start"
            $ns at 25.0 "$link0 bandwidth 4Mb duplex"
            $ns at 35.0 "$link0 delay 30ms"
            $ns at 45.0 "$link0 down"
            $ns at 55.0 "$link0 up"
            $ns at 65.0 "$load set rate_ 1Mb"
            $ns at swapout "$tool stop"
        """
        assert topology(ns_file(more=more)).links["b", "link0"] == (10e6, ((25, 4e6), (45, 0), (55, 4e6)), 14, True)


@needs_tcl
@pytest.mark.parametrize(
    "attempt",
    [
        "exec touch {mark}",
        "close [open {mark} w]",
        "file mkdir {mark}",
        "source {script}",
        "load {script}",
        "interp invokehidden {{}} exec touch {mark}",
        "clock format 0 -timezone :{script}",
        "socket -server accept -myaddr 127.0.0.1 0",
        "after 100000",
        "set x [expr rand()]",
    ],
)
def test_files_programs_and_sockets_are_refused_even_within_catch(tmp_path, attempt):
    mark, script = tmp_path / "mark", tmp_path / "more.tcl"
    script.write_text("set read 1")
    found = topology(ns_file(more=f"catch {{{attempt.format(mark=mark, script=script)}}}"))
    assert found.links == {} and found.problem.startswith("cannot be run (it ")
    assert not mark.exists()


@needs_tcl
@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("while 1 {catch {while 1 {}}}", "time limit"),
        ("expr {7 ** 200000000}", "time limit"),
        ("proc again {} {again}; again", "nested"),
        ("if 1 {", "missing close-brace"),
        ('set t [$ns event-timeline]\n$t at 1 "$t start"\n$ns at 0 "$t start"', "too many events"),
    ],
)
@pytest.mark.slow
def test_a_runaway_is_stopped(monkeypatch, more, cause):
    monkeypatch.setattr(tcl, "_SECONDS", 1)
    monkeypatch.setattr(tcl, "_GRACE_S", 1)
    assert cause in topology(ns_file(more=more)).problem


@needs_tcl
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits a process's memory")
def test_memory_is_limited():
    assert topology(ns_file(more="set x [string repeat x 10000000]")).problem is None
    assert topology(ns_file(more="set x [string repeat x 900000000]")).problem.startswith("cannot be run")


def test_without_tcl_too_a_file_cannot_grow_without_end(monkeypatch):
    monkeypatch.setattr(tcl, "interpreter", lambda: None)
    assert topology("set x abc\n" + "set x $x$x$x\n" * 100).problem.startswith("needs Tcl")
    assert topology("#" * (LONGEST_FILE + 1)).problem == "is longer than 4 MB"


def test_pythons_own_tcl_serves_where_there_is_no_shell(monkeypatch):
    pytest.importorskip("tkinter")
    monkeypatch.setattr(shutil, "which", lambda _: None)
    if not (command := tcl.interpreter.__wrapped__()):
        pytest.skip("this Python's tkinter has no Tcl library")
    monkeypatch.setattr(tcl, "interpreter", lambda: command)
    assert command[0] == sys.executable
    assert megabits(f"{OPENING}set bw [expr 3 * 3]Mb\n{LINK}") == {"a@l": 9, "b@l": 9}
