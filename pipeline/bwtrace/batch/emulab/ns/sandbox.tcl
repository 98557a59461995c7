# Runs the NS file on standard input in a safe interpreter, and prints the calls that it made to Emulab.
#
# The output is "ok" or "error", then each call or the cause. \x1e separates these, and \x1f a call's words.

set stubs {
    namespace eval GLOBALS {variable pid PID gid GID eid EID}
    namespace eval emulab {
        variable calls {} count 0 newest {} ran 0 refused {} seeded 0
        variable objects [dict create] fields [dict create]
    }
    foreach hidden {clock chan file} {catch {namespace delete ::tcl::$hidden}}
    rename set emulab::assign
    rename tcl::mathfunc::rand emulab::rand
    rename tcl::mathfunc::srand emulab::srand

    proc emulab::record {result words} {
        variable calls
        variable ran
        if {!$ran} {lappend calls [list $result {*}$words]}
        return $result
    }

    proc emulab::make {words} {
        variable count
        variable objects
        assign object _o[incr count]
        dict set objects $object $object
        if {[lindex $words 0] eq "new" || [regexp {^(node|duplex-link|make-.*|event-.*)$} [lindex $words 1]]} {
            variable newest $object
        }
        record $object $words
    }

    # Remembered as well as raised: after a `catch`, the file may not do what it did in Emulab.
    proc emulab::refuse {cause} {
        variable refused
        variable ran
        if {!$ran && $refused eq ""} {assign refused $cause}
        error $cause
    }

    proc emulab::field {object name args} {
        variable fields
        if {[llength $args]} {dict set fields $object $name [lindex $args 0]}
        expr {[dict exists $fields $object $name] ? [dict get $fields $object $name] : ""}
    }

    # Emulab names an object after the first global variable that holds it, and `node(1)` becomes `node-1`.
    proc set {variable args} {
        emulab::assign value [uplevel 1 [list ::emulab::assign $variable {*}$args]]
        if {![llength $args] || $value eq "" || $value ne $emulab::newest} {return $value}
        if {![info exists ::[lindex [split $variable (] 0]]} {return $value}
        emulab::assign name [string map {( - ) {}} [string trimleft $variable :]]
        emulab::assign emulab::newest {}
        dict set emulab::objects $name $value
        emulab::record {} [list set $name $value]
        uplevel 1 [list ::emulab::assign $variable $name]
    }

    proc new {args} {emulab::make [list new {*}$args]}
    proc puts {args} {}
    proc source {file} {
        if {![string match *tb_compat.tcl $file]} {emulab::refuse "it reads the file $file"}
    }
    proc tcl::mathfunc::srand {seed} {
        ::emulab::assign ::emulab::seeded 1
        ::emulab::srand $seed
    }
    proc tcl::mathfunc::rand {} {
        if {!$::emulab::seeded} {::emulab::refuse "it draws random numbers without a seed"}
        ::emulab::rand
    }

    # Emulab's commands, its objects, and classes such as Queue/RED all end up here.
    proc unknown {command args} {
        lassign $args method first second
        if {[string match tb-* $command]} {return [emulab::record {} [list $command {*}$args]]}
        if {![dict exists $emulab::objects $command]} {
            if {$method eq "set" && [string is upper [string index $command 0]]} return
            emulab::refuse "it uses the command $command"
        }
        switch -- $method {
            set {return [emulab::field [dict get $emulab::objects $command] {*}[lrange $args 1 end]]}
            run {emulab::assign emulab::ran 1; return}
            define-template-parameter {uplevel 1 [list set $first $second]; return}
            make-simulated {uplevel 1 $first; return}
            event-sequence {
                emulab::assign args [list $method [uplevel 1 [list subst [join [lrange $args 1 end] \n]]]]
            }
        }
        if {[regexp {^(at|add|append|trace.*|attach-agent|connect|rtproto)$} $method]} {
            return [emulab::record {} [list $command {*}$args]]
        }
        emulab::make [list $command {*}$args]
    }
}

proc outcome {script seconds} {
    set child [interp create -safe]
    # A safe interpreter has no files, programs or sockets. These could still wait, or reach files through the parent.
    foreach command {after vwait update clock interp pid chan package} {catch {interp hide $child $command}}
    $child eval $::stubs
    set deadline [expr {[clock milliseconds] + int(1000 * $seconds)}]
    interp limit $child time -seconds [expr {$deadline / 1000}] -milliseconds [expr {$deadline % 1000}]
    set failed [expr {[catch {$child eval $script} cause] == 1}]
    if {[catch {$child eval {list $::emulab::refused $::emulab::ran $::emulab::calls}} state]} {
        return [list error $state]
    }
    lassign $state refused ran calls
    if {$refused ne ""} {return [list error $refused]}
    if {$failed && !$ran} {return [list error $cause]}
    if {[string length $calls] > 16000000} {return [list error "it makes too many calls"]}
    list ok {*}$calls
}

fconfigure stdin -encoding utf-8
fconfigure stdout -encoding utf-8 -translation lf
set seconds [gets stdin]
set records [lassign [outcome [read stdin] $seconds] status]
puts -nonewline $status
foreach record $records {
    puts -nonewline \x1e[expr {$status eq "ok" ? [join $record \x1f] : [string range $record 0 200]}]
}
flush stdout
