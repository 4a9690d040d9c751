# Constraints for the divider; période en ns
set period [expr {1000.0 / 400}]
create_clock -name main -period $period [get_ports clk]
create_generated_clock -name half -source [get_ports clk] \
    -divide_by 2 [get_pins div/Q]
set_case_analysis 1 [get_ports {rn}]
foreach bit {0 1} { set_case_analysis $bit d[$bit] }
set_input_delay [expr 0.2 * $period] -clock main [all_inputs]
